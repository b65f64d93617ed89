-- Ended cycles that may have overage, of customers whose usage billing does not charge in rows of its own.
create or replace temp table cycles_over as
with
uncharged as not materialized (
    select * replace (coalesce(plan_id, 'default') as plan_id)
    from {cycles} where customer_id not in (select customer_id from clean.billing where kind = 'usage')
),
ended as (
    from uncharged as cycles
    where is_complete
        and exists (from tariffs where tariffs.plan_id = cycles.plan_id and (usage > allowance or is_hybrid or aggregate <> 'sum'))
    union all
    from uncharged
    where not is_complete
    qualify max(cycle_end) over (partition by customer_id, subscription_id, renews_on) <= getvariable('as_of') + 1
)
select
    ended.*,
    date_trunc('month', cycle_start)::date as month,
    exists (
        from invoiced_cycles as own
        where own.customer_id = ended.customer_id and own.cycle_start = ended.cycle_start
            and own.subscription_id is not distinct from ended.subscription_id
    ) as is_invoiced
from ended
