select 'the period to ' || period_end as place from clean.disclosures where subscribers <> round(subscribers) and subscribers < 1e5
