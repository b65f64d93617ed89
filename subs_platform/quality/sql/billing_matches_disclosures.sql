select period_end::varchar as place
from clean.disclosures join marts.monthly_metrics as billed on last_day(month) = period_end
where abs(billed.subscribers - disclosures.subscribers) > 0.05 * disclosures.subscribers
