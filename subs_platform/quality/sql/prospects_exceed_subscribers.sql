select 'the period to ' || period_end as place from clean.disclosures where subscribers > (select max(population) from clean.prospects)
