-- marts.cohort_retention. Customers stay in the cohort and the plan that they began in.
with
members as (
    select customer_id, date_trunc('month', start_date)::date as cohort, plan_id, mrr as first_mrr
    from beginnings where spell = 1
),
cohorts as (
    select cohort, plan_id, count(*) as size, sum(first_mrr) as first_mrr
    from members group by grouping sets ((cohort), (cohort, plan_id))
),
kept as (
    select cohort, plan_id, n, sum(customers) as subscribers, sum(mrr) as mrr
    from (
        select cohort, plan_id, first_n, end_n, count(*) as customers, sum(mrr) as mrr
        from members join states using (customer_id) group by all
    )
    join months on first_n <= n and n < end_n
    group by grouping sets ((cohort, n), (cohort, n, plan_id))
)
select
    cohorts.cohort, cohorts.plan_id, is_partial,
    datediff('month', cohorts.cohort, month) as months,
    coalesce(kept.subscribers, 0) as subscribers,
    coalesce(kept.subscribers, 0) / size as retention,
    coalesce(mrr, 0) / nullif(first_mrr, 0) as revenue_retention
from cohorts
join months on month >= cohorts.cohort
left join kept on kept.cohort = cohorts.cohort and kept.plan_id is not distinct from cohorts.plan_id and kept.n = months.n
order by cohorts.cohort, cohorts.plan_id nulls first, month
