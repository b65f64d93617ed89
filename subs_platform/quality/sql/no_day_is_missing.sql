select day::varchar as place
from (select unnest(generate_series(min(date), max(date), interval 1 day))::date as day from clean.usage_days where grain = 'day')
anti join clean.usage_days on day = date
