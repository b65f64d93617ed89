select strftime(month, '%Y-%m') as place
from (select unnest(generate_series(date_trunc('month', min(date)), max(date)::timestamp, interval 1 month)) as month from clean.panel)
anti join clean.panel on month = date_trunc('month', date)
