select 'clean.cycles' as place from clean.cycles having sum(usage) > (select sum(quantity) * 1.000001 + 1e-3 from clean.usage_days)
