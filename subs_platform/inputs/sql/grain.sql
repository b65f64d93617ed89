-- A log gives totals per cycle if a customer's rows nearly always lie a cycle apart.
-- One customer in sixty-four is enough to tell in a large log.
with gaps as (
    select date - lag(date) over (partition by customer_id order by date) as days
    from (
        select distinct customer_id, date from clean.usage
        where hash(customer_id) % (select if(count(*) > 1e6, 64, 1) from clean.usage)::ubigint = 0
    )
)
select if(avg((days between 28 and 31 or days between 89 and 92 or days in (365, 366))::int) >= 0.7, 'cycle', 'day')
from gaps
