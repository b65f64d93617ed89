-- Billing rows to spells and stretches. A stop is exclusive, and forever() while running.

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

-- Cycles are numbered from the origin, and a stretch has those from first_n up to end_n.
create or replace temp view priced_stretches as
with
numbered as (
    select
        *,
        count(*) filter (is_invoice or follows_invoice or not (continues and keeps_calendar and keeps_terms))
            over (partition by owner order by start_date) as stretch
    from segments
),
joined as (
    select
        customer_id, subscription_id, owner, stretch, spell_start, plan_id, seats, cycle, price, price_is_fee,
        list_price, list_price_is_fee, test_arm, currency,
        is_invoice, min(plan_joined) as plan_joined, min(start_date) as start_date, max(stop) as stop,
        min(case
            when is_invoice then start_date
            when anchor = 'start' or months_in(cycle) is null then anchor_day
            when cycle = 'month' then date_trunc('month', anchor_day)::date
            when cycle = 'quarter' then date_trunc('quarter', anchor_day)::date
            else date_trunc('year', anchor_day)::date
        end) as origin
    from numbered
    group by all
),
repriced as (
    select
        joined.*,
        greatest(plan_joined, repriced_on) as terms_on,
        greatest(origin, repriced_on) as renewed_from,
        greatest(origin, least(stop, repriced_until, getvariable('as_of') + 1)) as renewed_until
    from joined left join repricings using (plan_id)
),
counted as (
    select
        *,
        greatest(renewals_before(origin, cycle, start_date + 1) - 1, renewals_before(origin, cycle, renewed_from)) as first_n,
        least(renewals_before(origin, cycle, renewed_until), if(is_invoice, 1, null)) as end_n
    from repriced
    where renewed_from < renewed_until
)
select
    customer_id, subscription_id, owner, spell_start, counted.plan_id,
    if(price_is_fee, base_fee + fee * seats, price) as price,
    if(list_price_is_fee, base_fee + fee * seats, list_price) as list_price,
    seats, test_arm, currency, available_from as plan_version, allowance,
    counted.cycle, cycle_months(counted.cycle) as cycle_months, is_invoice, origin, first_n, end_n,
    greatest(counted.start_date, renewal(origin, counted.cycle, first_n)) as start_date,
    greatest(counted.start_date, renewal(origin, counted.cycle, end_n - 1)) as last_start,
    if(is_invoice, counted.stop, renewal(origin, counted.cycle, end_n)) as renews_on,
    least(counted.stop, renews_on) as stop,
    end_n - first_n as cycles
from counted
left join plan_versions on counted.plan_id = plan_versions.plan_id and terms_on >= in_force_from and terms_on < in_force_until
where first_n < end_n;
