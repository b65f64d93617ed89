-- A checksum of what happened in each month. A cycle depends on nothing in billing that happened after its end.
with causes as (
    select start_date as day, hash(
        'starts', customer_id, subscription_id, spell_start, start_date, plan_id, price, list_price, seats, test_arm,
        currency, plan_version, allowance, cycle, is_invoice, origin, lends
    ) as mark
    from claims
    union all
    select stop, hash('stops', customer_id, subscription_id, start_date, stop, extra_day) from claims
    union all
    select first_logged, hash('is named', customer_id, subscription_id) from named where first_logged < first_paid
    union all
    select start_date, hash('is subscribed', customer_id, start_date) from subscribed
    union all
    select stop, hash('is not', customer_id, stop) from subscribed
)
select strftime(month, '%Y-%m'), total::varchar
from (select date_trunc('month', day) as month, sum(mark) as total from causes group by 1)
