-- Which usage each stretch has, so that each row of the log is counted once.

-- An id that billing does not know is as good as none.
create or replace temp table named as
select customer_id, subscription_id, first_logged, first_paid
from (
    select customer_id, subscription_id, min(date) as first_logged
    from clean.usage where subscription_id is not null group by all
)
join (
    select customer_id, subscription_id, min(start_date) as first_paid
    from stretches where subscription_id is not null group by all
) using (customer_id, subscription_id);

create or replace temp table claims as
with
-- Usage that names no subscription goes to the one held longest, and of those to the dearest.
rivals as (
    select
        owner,
        spell_start,
        max(max(stop)) over (
            partition by customer_id order by spell_start, arg_min(price, start_date) desc, owner
            rows between unbounded preceding and 1 preceding
        ) as taken_until
    from stretches
    semi join (select customer_id from stretches group by 1 having min(owner) < max(owner)) using (customer_id)
    group by customer_id, owner, spell_start
),
-- A subscription that ends in the course of a day has that day's usage, unless the customer has another.
last_hours as (
    select max(owner) as owner, stop, 1 as extra_day
    from stretches as ending
    semi join (from clean.billing where ends_within_day) as billed
        on ending.customer_id = billed.customer_id and stop = end_date
    where exists (from clean.usage_days where grain = 'day') and not exists (
        from clean.spells
        where spells.customer_id = ending.customer_id and spells.start_date <= stop and stop < coalesce(end_date, forever())
    )
    group by customer_id, stop
)
select
    stretches.*,
    taken_until,
    coalesce(extra_day, 0) as extra_day,
    -- Subscriptions with no usage of their own lend their allowance to the one that has the customer's.
    coalesce(isfinite(allowance) and start_date < taken_until and first_logged is null, false) as lends
from stretches
left join rivals using (owner, spell_start)
left join last_hours using (owner, stop)
left join named using (customer_id, subscription_id);

create or replace temp table lenders as
select
    customer_id, owner, cycle, cycle_months, start_date,
    allowance * greatest(seats, 1) as allowance,
    if(is_invoice, stop, least(stop, renewal(origin, cycle, renewals_before(origin, cycle, taken_until)))) as stop
from claims where lends;

-- Unbroken runs of any subscription, with its trial.
create or replace temp table subscribed as
with spans as (
    select customer_id as owner, start_date, coalesce(end_date + ends_within_day::int, forever()) as stop
    from clean.billing where kind = 'recurring' and exists (from clean.usage_days)
)
select owner as customer_id, run_start as start_date, max(stop) as stop from with_run_start(spans) group by all;

create or replace temp table log as
select min(date) as first_day, max(date) as last_day, min(grain) = 'cycle' as has_totals from clean.usage_days;

-- Before each day, the last one for which the log has no row.
create or replace temp table gaps as
select day + 1 as cycle_end, max(day) filter (date is null) over (order by day) as last_gap
from (select unnest(generate_series(first_day, last_day, interval 1 day))::date as day from log)
left join clean.usage_days on day = date;
