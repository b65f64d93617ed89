-- Spells by the plan that they began on, at each renewal of that plan's cycle. Renewal 0 is the first day.

-- A renewal is looked at a few days late, since invoices drift from the calendar and leavers are cut off late.
create or replace temp macro renewals_within(days, months) as if(
    days <= 0, 0, greatest(ceil((days - least(5, floor(7 * months)) - 0.5) / (months * 30.4375)), 1)
)::int;

with
begun as materialized (
    select
        * exclude (mrr),
        renewals_within(coalesce(end_date, getvariable('as_of') + 1) - start_date, cycle_months) as stayed,
        least(renewals_within(getvariable('as_of') + 1 - start_date, cycle_months), stayed + 1) as faced
    from beginnings
),
counts as (
    select plan_id, cycle, cycle_months, renewal, sum(spells) as at_risk, sum(if(renewal < stayed, spells, 0)) as stayers
    from (
        select *, unnest(range(faced)) as renewal
        from (select plan_id, cycle, cycle_months, stayed, faced, count(*) as spells from begun group by all)
    )
    group by all
),
spans as (
    select
        customer_id, spell as part, mrr, true as is_held,
        renewals_within(earnings.start_date - begun.start_date, begun.cycle_months) as first_n,
        least(renewals_within(stop - begun.start_date, begun.cycle_months), stayed) as end_n
    from begun join earnings using (customer_id)
),
paid as (
    select
        plan_id, cycle, cycle_months, spells, revenue, renewal,
        fsum(spells * revenue) over alike / sum(spells) over alike as mean
    from (
        select *, unnest(range(first_n, end_n)) as renewal
        from (
            select plan_id, cycle, cycle_months, first_n, end_n, mrr::double * cycle_months as revenue, count(*) as spells
            from summed(spans) as sums join begun on sums.customer_id = begun.customer_id and part = spell
            where mrr is not null
            group by all
        )
    )
    window alike as (partition by plan_id, cycle, renewal)
),
earned as (
    select
        plan_id, cycle, renewal, min(mean) as revenue,
        sqrt(fsum(spells * (paid.revenue - mean) ^ 2) / nullif(sum(spells) - 1, 0)) as spread
    from paid group by all
)
select
    plan_id, cycle, cycle_months, renewal, at_risk::bigint as at_risk, stayers::bigint as stayers,
    round(revenue, 6) as revenue,
    round(coalesce(spread, 0), 6) as spread
from counts left join earned using (plan_id, cycle, renewal)
order by all
