-- marts.reconciliation: what billing says was invoiced, against the parts that we read in it.
with
stating as (
    select
        *,
        (coalesce(end_date, getvariable('as_of') + 1) - greatest(start_date, trial_end)) / 30.4375 / cycle_months(cycle) as cycles,
        -- Part of a cycle may be billed whole, by the day, or in another row.
        case
            when cycles <= 0 or is_free then 0
            when invoiced = 0 and (invoice_id is not null or cycles < 0.9) then 0
            when invoiced = price and cycles < 1 then price
            when cycles >= 0.9 then price * greatest(ceil(cycles - 0.15), 1)
            when abs(invoiced - price) < abs(invoiced - price * cycles) then price
            when abs(invoiced - price * cycles) <= 0.04 * price then invoiced
            else price * cycles
        end as recurring
    from clean.billing
    where kind = 'recurring' and invoiced is not null
),
-- Rows that state nothing are billed at each renewal. A change within a cycle bills nothing more.
renewed as (
    from clean.cycles
    anti join (from work.stretches where stop < renews_on) as cut
        on cycles.customer_id = cut.customer_id and cycles.subscription_id is not distinct from cut.subscription_id
        and cycles.renews_on = cut.renews_on and cycle_start >= stop and (cycles.cycle = cut.cycle or cycle_start = stop)
),
parts as (
    select month, kind, amount from other_money
    union all
    select date_trunc('month', start_date)::date, 'recurring', recurring from stating
    union all
    select date_trunc('month', cycle_start)::date, 'recurring', price
    from renewed anti join stating on renewed.customer_id = stating.customer_id
        and renewed.subscription_id is not distinct from stating.subscription_id
        and cycle_start >= start_date and cycle_start < coalesce(end_date, forever())
),
differences as (
    select date_trunc('month', start_date)::date as month, invoiced - coalesce(recurring, 0) as amount from stating
    union all
    select date_trunc('month', start_date)::date, invoiced - price from clean.billing
    where kind <> 'recurring' and invoiced is not null
    union all
    select month, -overage from work.overage where is_invoiced
),
sums as (
    select
        month,
        coalesce(fsum(amount) filter (kind = 'recurring'), 0) as recurring,
        coalesce(fsum(amount) filter (kind = 'usage'), 0) as usage,
        coalesce(fsum(amount) filter (kind = 'one_off'), 0) as one_off,
        coalesce(fsum(amount) filter (kind = 'proration'), 0) as prorations,
        coalesce(fsum(-amount) filter (kind in ('credit', 'refund')), 0) as credits
    from months left join parts using (month)
    group by month
)
select month, round(columns('^(recurring|usage|one_off|prorations|credits|unexplained|invoiced)$'), 6) + 0 as '\1'
from (
    select *, recurring + usage + one_off + prorations - credits + coalesce(unexplained, 0) as invoiced
    from sums left join (select month, fsum(amount) as unexplained from differences group by month) using (month)
)
order by month
