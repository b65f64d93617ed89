-- Billing rows to spells and cycles. A stop is exclusive, and forever() while running.

create or replace temp table paid as
select
    customer_id, subscription_id, billing.plan_id, seats, billing.cycle, price, price_is_fee, plan_joined,
    list_price, list_price_is_fee, test_arm, currency, is_free,
    coalesce(anchor, 'start') as anchor,
    dense_rank() over (order by customer_id, subscription_id) as owner,
    (billing.start_date, revision) as precedence,
    greatest(billing.start_date, trial_end) as start_date,
    coalesce(end_date, forever()) as stop
from clean.billing
asof left join plan_versions on billing.plan_id = plan_versions.plan_id and plan_joined >= in_force_from
where kind = 'recurring' and greatest(billing.start_date, trial_end) < least(coalesce(end_date, forever()), getvariable('as_of') + 1);

-- Where rows of one subscription overlap, the later one holds for as long as it runs.
create or replace temp table segments as
with
tangled as (
    from paid semi join (
        select owner from paid qualify lead(start_date) over (partition by owner order by start_date, stop) < stop
    ) using (owner)
),
pieces as (
    select owner, day, lead(day) over (partition by owner order by day) as next_day
    from (select distinct owner, unnest([start_date, stop]) as day from tangled)
),
resolved as (
    select tangled.* replace (day as start_date, next_day as stop)
    from pieces join tangled on pieces.owner = tangled.owner and start_date <= day and stop >= next_day
    where day <= getvariable('as_of')
    qualify row_number() over (partition by pieces.owner, day order by precedence desc) = 1
    union all
    from paid anti join tangled using (owner)
),
neighboured as (
    select
        * exclude (precedence),
        coalesce(lead(start_date) over runs - stop <= getvariable('grace_days'), false) as is_continued,
        coalesce(start_date - lag(stop) over runs <= getvariable('grace_days'), false) as continues,
        lead(start_date) over runs as next_start,
        (cycle, anchor) is not distinct from lag((cycle, anchor)) over runs as keeps_calendar,
        (plan_id, price, seats, price_is_fee, list_price, list_price_is_fee, test_arm, currency) as terms,
        terms is not distinct from lag(terms) over runs as keeps_terms,
        (is_continued or continues) and anchor = 'start' and is_one_cycle(cycle, stop - start_date) as is_invoice
    from resolved
    where not is_free  -- only now, as a move to a free plan cuts a paid row short
    window runs as (partition by owner order by start_date)
)
select
    * replace (
        -- A short gap is carried by the row before it. An end after as_of is not yet known.
        case when is_continued then next_start when stop > getvariable('as_of') and not is_invoice then forever() else stop end
        as stop
    ),
    max(start_date) filter (not continues) over runs as spell_start,
    max(start_date) filter (not (continues and keeps_calendar)) over runs as anchor_day,
    lag(is_invoice) over runs as follows_invoice
from neighboured
window runs as (partition by owner order by start_date);

create or replace temp view customer_spells as
with owned as (select customer_id as owner, start_date, stop, cycle from segments)
select
    owner as customer_id,
    run_start as start_date,
    if(max(stop) <= getvariable('as_of'), max(stop), null) as end_date,
    row_number() over (partition by owner order by run_start) as spell,
    max(cycle_months(cycle)) as cycle_months
from with_run_start(owned)
group by owner, run_start;

create or replace temp table bare_cycles as
with
numbered as (
    select
        *,
        count(*) filter (is_invoice or follows_invoice or not (continues and keeps_calendar and keeps_terms))
            over (partition by owner order by start_date) as stretch
    from segments
),
stretches as (
    select
        customer_id, subscription_id, owner, stretch, spell_start, plan_id, seats, cycle, price, price_is_fee,
        list_price, list_price_is_fee, test_arm, currency,
        is_invoice, min(plan_joined) as plan_joined, min(start_date) as start_date, max(stop) as stop,
        min(case
            when anchor = 'start' or months_in(cycle) is null then anchor_day
            when cycle = 'month' then date_trunc('month', anchor_day)::date
            when cycle = 'quarter' then date_trunc('quarter', anchor_day)::date
            else date_trunc('year', anchor_day)::date
        end) as origin
    from numbered
    group by all
),
counted as (
    select
        *,
        unnest(if(is_invoice, [0], generate_series(
            cycles_since(origin, cycle, start_date) - 1,
            cycles_since(origin, cycle, least(stop, getvariable('as_of')))
        )))::int as n
    from stretches
),
dated as (
    select
        *,
        if(is_invoice, start_date, renewal(origin, cycle, n)) as renewed_on,
        if(is_invoice, stop, renewal(origin, cycle, n + 1)) as renews_on,
        greatest(start_date, renewed_on) as cycle_start,
        least(stop, renews_on) as cycle_end
    from counted
    where cycle_start < cycle_end and cycle_start <= getvariable('as_of')
),
-- Ranges, as an asof join would sort every cycle.
repriced as (
    select dated.*, greatest(plan_joined, repriced_on) as terms_on
    from dated left join repricings
        on dated.plan_id = repricings.plan_id and renewed_on >= repriced_on and renewed_on < repriced_until
)
select
    row_number() over () as cycle_id,
    customer_id, subscription_id, owner, spell_start, cycle_start, cycle_end, repriced.plan_id,
    if(price_is_fee, base_fee + fee * seats, price) as price,
    if(list_price_is_fee, base_fee + fee * seats, list_price) as list_price,
    seats, test_arm, currency, available_from as plan_version, repriced.cycle, renews_on,
    cycle_months(repriced.cycle) as cycle_months, allowance,
    cycle_start = renewed_on and cycle_end = renews_on and cycle_end <= getvariable('as_of') + 1 as is_complete
from repriced
left join plan_versions on repriced.plan_id = plan_versions.plan_id and terms_on >= in_force_from and terms_on < in_force_until;
