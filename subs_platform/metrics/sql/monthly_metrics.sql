-- marts.monthly_metrics. The declared columns give the definitions.
with
held as materialized (from states),
levels as (
    select n, sum(customers) as subscribers, sum(unpriced) as unpriced_subscribers, sum(mrr) as mrr, sum(paid) as paid
    from (
        select
            first_n, end_n, count(*) as customers, count(*) filter (is_unpriced) as unpriced,
            sum(mrr) as mrr, sum(mrr) filter (mrr > 0) as paid
        from held group by all
    )
    join days on first_n <= n and n < end_n
    group by n
),
openings as (select n + 1 as n, subscribers as opening_subscribers, mrr as opening_mrr from levels),
changes as (
    select customer_id, n, now.mrr, before.mrr as mrr_before
    from (select *, first_n as n from held) as now
    full join (select *, end_n as n from held where n < getvariable('measured_days')) as before using (customer_id, n)
),
bridge as (
    select
        n,
        sum(mrr) filter (mrr_before is null and joined > day_before) as new_mrr,
        sum(mrr) filter (mrr_before is null and joined <= day_before) as reactivation_mrr,
        sum(mrr - mrr_before) filter (mrr > mrr_before) as expansion_mrr,
        sum(mrr_before - mrr) filter (mrr < mrr_before) as contraction_mrr,
        sum(mrr_before) filter (mrr is null) as churned_mrr
    from changes
    join months using (n)
    join (select customer_id, start_date as joined from clean.spells where spell = 1) using (customer_id)
    group by n
),
adds as (
    select n, count(*) as adds, count(*) filter (spell > 1) as repeat_adds
    from clean.spells join months on date_trunc('month', start_date) = month and start_date > day_before
    group by n
),
losses as (
    select n, count(*) as losses
    from clean.spells join months on date_trunc('month', end_date) = month and end_date > day_before
    group by n
),
trial_rows as (
    select customer_id, subscription_id, trial_end, min(start_date) as start_date, max(coalesce(end_date, forever())) as stop
    from clean.billing
    where trial_end > start_date and kind = 'recurring' and not is_free
    group by all
),
trials as (
    select
        n,
        count(*) as trials_started,
        count(*) filter (converted) as trials_converted,
        count(*) filter (converted or least(trial_end, stop) <= getvariable('as_of')) as trials_settled
    from (
        select *, exists (
            from work.stretches as paid
            where paid.customer_id = trial_rows.customer_id
                and paid.subscription_id is not distinct from trial_rows.subscription_id
                and paid.stop > trial_end and paid.start_date <= trial_end + getvariable('grace_days')::int
        ) as converted
        from trial_rows
    )
    join months on date_trunc('month', start_date) = month
    group by n
),
a_year_on as (
    select
        greatest(before.first_n + 12, now.first_n) as since, least(before.end_n + 12, now.end_n) as until,
        sum(now.mrr) as net, sum(least(now.mrr, before.mrr)) as gross
    from held as before join held as now using (customer_id)
    where before.mrr > 0 and since < until
    group by all
),
retained as (
    select n + 12 as n, coalesce(sum(net), 0) / paid as nrr, coalesce(sum(gross), 0) / paid as grr
    from levels left join a_year_on on since <= n + 12 and n + 12 < until
    where n > 0
    group by levels.n, paid
),
free as (
    select n, count(distinct users.customer_id) as free_users
    from (from clean.billing join months on start_date <= day and day < coalesce(end_date, forever()) where is_free) as users
    anti join held on users.customer_id = held.customer_id and first_n <= n and n < end_n
    group by n
),
charges as (
    select
        n,
        round(fsum(amount) filter (kind = 'usage'), 6) as usage_revenue,
        round(fsum(amount) filter (kind = 'one_off'), 6) as one_off_revenue
    from other_money join months using (month)
    group by n
),
joined as (
    select month, is_partial, coalesce(columns(* exclude (n, month, is_partial, day, day_before, paid)), 0)
    from months left join levels using (n) left join openings using (n) left join bridge using (n)
    left join adds using (n) left join losses using (n) left join trials using (n)
    left join free using (n) left join charges using (n)
)
select
    columns(lambda name: not suffix(name, 'mrr')),
    if((select count(price) > 0 from clean.billing where kind = 'recurring'), columns('.*mrr$'), null) as '\0',
    losses / nullif(opening_subscribers, 0) as churn_rate,
    joined.mrr / nullif(subscribers - unpriced_subscribers, 0) as arpu,
    trials_converted / nullif(trials_settled, 0) as trial_conversion
from joined left join (select month, nrr, grr from retained join months using (n)) using (month)
order by month
