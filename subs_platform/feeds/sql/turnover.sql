-- Who joined, left and moved in the last twelve months.

-- The last days are left out of renewals, as a late payer may yet renew.
set variable last_renewal = getvariable('as_of') - getvariable('grace_days')::int;

create or replace temp table recent as
with
sequenced as (
    select
        *,
        price / cycle_months as mrr,
        if(getvariable('has_list_prices'), list_price / fees_billed, null) as listed,
        coalesce(start_date - lag(stop) over own > getvariable('grace_days'), true) as is_signup,
        coalesce(lead(start_date) over own - stop <= getvariable('grace_days'), false) as stays,
        stays and (family, cycle) = lead((family, cycle)) over own as keeps_plan,
        lead(family) over own as next_family,
        lead(cycle) over own as next_cycle,
        -- A change of list price is no growth that will come again.
        if(
            keeps_plan,
            coalesce(lead(mrr) over own * listed / nullif(lead(listed) over own, 0), mrr * lead(fees_billed) over own / fees_billed),
            lead(mrr) over own
        ) as next_mrr
    from owned('work.stretches')
    window own as (partition by owner order by start_date, stop, subscription_id)
)
select
    * exclude (owner, listed),
    max(start_date) filter (is_signup) over (partition by owner order by start_date) as signed_up
from sequenced
qualify renews_on > getvariable('last_renewal') - interval 12 month;

-- Whatever happens within a cycle counts at its renewal.
create or replace temp view recent_renewals as
with
unchanged as (
    select *, renewal(origin, cycle, unnest(range(first_n + 1, first_n + cycles))::int) as renews_on
    from (select family, cycle, signed_up, origin, first_n, cycles, count(*) as at_risk, fsum(mrr) as mrr from recent group by all)
),
renewals as (
    select family, cycle, signed_up, renews_on, at_risk, mrr from unchanged
    union all by name
    select
        family, cycle, signed_up, renews_on,
        if(stays and not keeps_plan, next_family, null) as next_plan_id,
        if(stays and not keeps_plan, next_cycle, null) as next_cycle,
        (stop = renews_on or not keeps_plan)::int as at_risk,
        (not stays)::int as leavers,
        if(at_risk = 1, recent.mrr, null) as mrr,
        if(stays, next_mrr, 0) - recent.mrr as mrr_change
    from recent
)
select
    family as plan_id, cycle, round((renews_on - signed_up) / 30.4375) as tenure, next_plan_id, next_cycle,
    coalesce(sum(at_risk), 0)::bigint as at_risk,
    coalesce(sum(leavers), 0)::bigint as leavers,
    coalesce(round(fsum(mrr), 4), 0) as mrr,
    coalesce(round(fsum(mrr_change), 4), 0) as mrr_change
from renewals
where renews_on > getvariable('last_renewal') - interval 12 month and renews_on <= getvariable('last_renewal')
group by all order by all;

-- One more subscription of a present customer brings money, and no new member.
create or replace temp view entrants as
select
    recent.customer_id, subscription_id, plan_id, plan_version, cycle, seats, fees_billed, price, list_price,
    currency, arm as test_arm, recent.start_date as cycle_start,
    (spells.customer_id is not null)::int / count(*) over (partition by recent.customer_id, recent.start_date) as members
from recent
left join clean.spells on recent.customer_id = spells.customer_id and recent.start_date = spells.start_date
where is_signup and recent.start_date > greatest(getvariable('history_start'), getvariable('as_of') - interval 12 month)
qualify row_number() over (order by md5(recent.customer_id), recent.start_date, subscription_id) <= 50000
order by all;

create or replace temp view dated_base as
select base.*, arm as test_arm, signed_up, fees_billed
from base
join recent on base.customer_id = recent.customer_id and base.cycle_start = last_start
    and base.subscription_id is not distinct from recent.subscription_id
order by base.customer_id, base.subscription_id;
