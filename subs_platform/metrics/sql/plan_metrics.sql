-- marts.plan_metrics. A loss belongs to each plan that the customer held on their last day.
with
plans as materialized (select *, row_number() over () as part from (select distinct plan_id, cycle from earnings)),
spans as (select *, true as is_held from earnings join plans using (plan_id, cycle)),
held as (
    select n, plan_id, cycle, sum(customers) as subscribers, sum(priced) as priced, sum(mrr) as mrr
    from (
        select part, first_n, end_n, count(*) as customers, count(mrr) as priced, sum(mrr) as mrr
        from summed(spans) group by all
    )
    join days on first_n <= n and n < end_n
    join plans using (part)
    group by all
),
opening as (select n + 1 as n, plan_id, cycle, subscribers as opening_subscribers from held),
lost as (
    select n, plan_id, cycle, count(distinct (customer_id, spell)) as losses
    from clean.spells
    join earnings using (customer_id)
    join months on date_trunc('month', end_date) = month and end_date > day_before
    where stop = end_date
    group by all
)
select
    month, plan_id, cycle,
    coalesce(held.subscribers, 0) as subscribers,
    if(held.subscribers is null, 0, held.mrr) as mrr,
    held.mrr / nullif(priced, 0) as arpu,
    coalesce(lost.losses, 0) / opening.opening_subscribers as churn_rate,
    coalesce(opening.opening_subscribers, 0) as opening_subscribers,
    coalesce(lost.losses, 0) as losses
from held
full join opening using (n, plan_id, cycle)
full join lost using (n, plan_id, cycle)
join months using (n)
order by month, plan_id, cycle
