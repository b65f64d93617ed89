-- Sorting all cycles is slow. It is needless where they join up, end to start, into stretches that do not overlap.
with
ends as (
    select customer_id, subscription_id, cycle_start, cycle_end, 1 as sign from clean.cycles
    union all
    select customer_id, subscription_id, start_date, stop, -1 from work.stretches
),
doubts as (
    select true from ends
    having bool_or(cycle_end <= cycle_start) or sum(sign * (
        (hash(hash(customer_id, subscription_id, cycle_end)) >> 2)::bigint
        - (hash(hash(customer_id, subscription_id, cycle_start)) >> 2)::bigint
    )) <> 0
    union all
    select true from work.stretches
    qualify start_date < lag(stop) over (partition by customer_id, subscription_id order by start_date, stop)
)
select 'customer ' || customer_id || ' from ' || cycle_start as place
from clean.cycles
where exists (from doubts)
qualify cycle_start < lag(cycle_end) over (partition by customer_id, subscription_id order by cycle_start, cycle_end)
