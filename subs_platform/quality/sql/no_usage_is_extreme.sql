select date::varchar as place from clean.usage_days where largest > 1000 * (select median(largest) from clean.usage_days where largest > 0)
