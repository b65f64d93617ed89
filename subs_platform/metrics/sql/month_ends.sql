-- The days on which metrics are measured, and who paid what on each. Day 0 holds the opening balance.
create or replace temp table months as
select
    month,
    row_number() over (order by month) as n,
    least(last_day(month), getvariable('as_of')) as day,
    greatest(month - 1, getvariable('history_start')) as day_before,
    day < last_day(month) or day_before > month as is_partial
from (
    select unnest(generate_series(
        date_trunc('month', coalesce(getvariable('history_start'), min(start_date))),
        getvariable('as_of')::timestamp,
        interval 1 month
    ))::date as month
    from clean.billing having count(*) > 0
);

create or replace temp view days as
select n, month, day from months
union all
select 0, date_trunc('month', day_before)::date, day_before from months where n = 1;

set variable opening_day = (select min(day) from days);
set variable first_month = (select min(month) from months);
set variable measured_days = (select count(*) from days);

-- A span of time is running on the days from first_n up to end_n, which are these of its start and its stop.
create or replace temp macro days_before(day) as case
    when day <= getvariable('opening_day') then 0
    when day <= getvariable('as_of') then datediff('month', getvariable('first_month'), day) + 1
    else getvariable('measured_days')
end;

-- `spans` has customer_id, part, first_n, end_n, mrr, and is_held, which is false for a span that only adds money.
-- This sums each customer's part, and gives a row for every time between two changes.
create or replace temp macro summed(spans) as table
with
steps as (
    select *, unnest([first_n, end_n]) as n, unnest([1, -1]) as sign from query_table(spans) where first_n < end_n
),
changes as (
    select
        customer_id, part, n,
        sum(sign)::int as spans_added,
        sum(if(is_held, sign, 0))::int as held_added,
        sum(if(mrr is null, 0, sign))::int as priced_added,
        coalesce(sum(if(sign = 1, mrr, -mrr)), 0) as mrr_added
    from steps
    group by all
    having spans_added <> 0 or held_added <> 0 or priced_added <> 0 or mrr_added <> 0
)
select
    customer_id, part, n as first_n, lead(n) over so_far as end_n,
    sum(spans_added) over so_far > sum(held_added) over so_far as has_others,
    if(sum(priced_added) over so_far > 0, sum(mrr_added) over so_far, null) as mrr
from changes
window so_far as (partition by customer_id, part order by n rows unbounded preceding)
qualify sum(held_added) over so_far > 0;

create or replace temp view earnings as
select
    customer_id, coalesce(plan_id, 'default') as plan_id, cycle, cycle_months, start_date, stop,
    (price / cycle_months)::decimal(38, 12) as mrr,
    days_before(start_date) as first_n,
    days_before(stop) as end_n
from work.stretches;

create or replace temp view states as
with spans as (
    select customer_id, 0 as part, first_n, end_n, mrr, false as is_held from earnings
    union all
    select customer_id, 0, days_before(start_date), days_before(end_date), null, true from clean.spells
)
select customer_id, first_n, end_n, coalesce(mrr, 0) as mrr, has_others and mrr is null as is_unpriced from summed(spans);

-- The plan that each spell began on, which is the dearest if it began on several.
create or replace temp view beginnings as
select customer_id, spell, start_date, end_date, plan_id, cycle, earnings.cycle_months, sum(mrr) over begun as mrr
from clean.spells join earnings using (customer_id, start_date)
where start_date > coalesce(getvariable('history_start'), date '0001-01-01')
window begun as (
    partition by customer_id, spell order by earnings.mrr desc nulls last, plan_id, cycle
    rows between unbounded preceding and unbounded following
)
qualify row_number() over begun = 1;

-- Money beside the recurring price. Where billing has no charges for a customer's usage, the plans give them.
create or replace temp view other_money as
select date_trunc('month', start_date)::date as month, kind, price as amount from clean.billing where kind <> 'recurring'
union all
select month, 'usage', overage from work.overage;
