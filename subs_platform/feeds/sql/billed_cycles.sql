-- Each cycle with the usage of the one before it, which rollover needs.
create or replace temp macro with_previous(cycles) as table
select
    * replace (coalesce(plan_id, 'default') as plan_id),
    lag(columns('.*usage$')) over (partition by customer_id, subscription_id order by cycle_start) as 'previous_\0'
from query_table(cycles);

create or replace temp view billed_cycles as from with_previous(metered);

-- Today's subscriptions at today's prices, with the usage of their last whole cycle.
create or replace temp view base as
with
last_whole as (
    select customer_id, subscription_id, max(cycle_start) as whole_from
    from clean.cycles where is_complete and usage_is_complete group by all
),
wanted as (
    select
        last_whole.*,
        max(least(stop, whole_from)) filter (start_date < whole_from) as previous_end
    from last_whole
    join work.stretches on last_whole.customer_id = stretches.customer_id
        and last_whole.subscription_id is not distinct from stretches.subscription_id
    group by all
    having max(stop) > getvariable('as_of')
),
last_two as (
    select metered.*, cycle_start = whole_from as is_last
    from metered
    join wanted on metered.customer_id = wanted.customer_id and metered.subscription_id is not distinct from wanted.subscription_id
    where cycle_start = whole_from or cycle_end = previous_end
)
select running.*, columns('.*usage$'), coalesce(add_on_allowance, 0) as add_on_allowance
from (
    select
        customer_id, subscription_id, coalesce(plan_id, 'default') as plan_id, plan_version, cycle, seats, price, list_price,
        currency, last_start as cycle_start, renews_on
    from work.stretches where stop > getvariable('as_of')
) as running
left join (from with_previous(last_two) where is_last) as last
    on running.customer_id = last.customer_id and running.subscription_id is not distinct from last.subscription_id
    and running.cycle = last.cycle
order by running.customer_id, running.subscription_id;

-- The cycles of billing rows that state what was invoiced, where all of them are whole.
create or replace temp view invoiced_cycles as
with
stating as (
    from clean.billing
    where kind = 'recurring' and invoiced is not null and end_date <= getvariable('as_of') + 1
        and customer_id not in (select customer_id from clean.billing where kind = 'usage')
),
theirs as (from metered semi join stating using (customer_id))
select cycles.*, invoiced, dense_rank() over (order by stating.customer_id, stating.subscription_id, start_date, revision) as invoice
from stating
join with_previous(theirs) as cycles on stating.customer_id = cycles.customer_id
    and stating.subscription_id is not distinct from cycles.subscription_id
    and cycle_start >= start_date and cycle_start < end_date
qualify bool_and(is_complete) over (partition by stating.customer_id, stating.subscription_id, start_date, revision);
