select 'customer ' || customer_id || ' from ' || cycle_start as place
from clean.cycles
qualify cycle_start < lag(cycle_end) over (partition by customer_id, subscription_id order by cycle_start, cycle_end)
