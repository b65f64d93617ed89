-- With no plans table: each plan at its commonest cycle and currency, and at what its latest 40 joiners pay now.
with
billed as (
    select
        coalesce(plan_id, 'default') as id, cycle, currency, test_arm is not null as is_tested, customer_id, cycles,
        start_date, last_start, stop, round(coalesce(list_price, price, 0) / greatest(seats, 1), 6) as fee
    from work.stretches
),
usual as (
    select id, cycle, currency, is_tested from billed group by id, cycle, currency, is_tested
    qualify row_number() over (partition by id order by sum(cycles) / if(is_tested, 20, 1) desc, cycle, currency) = 1
),
holders as (
    select id, billed.cycle, customer_id, min(start_date) as joined, max(stop) - joined > 130 as is_settled,
        min((start_date, fee))[2] as first_fee, max((last_start, fee))[2] as fee
    from billed join usual using (id, cycle, is_tested)
    where billed.currency is not distinct from usual.currency
    group by id, billed.cycle, customer_id
),
latest as (
    select id, cycle, fee
    from (from holders qualify rank() over (partition by id order by joined desc) <= 40)
    group by id, cycle, fee
    qualify row_number() over (partition by id order by fee = 0, count(*) desc, fee desc) = 1
),
-- Where those who joined at that fee have gone on to pay more, it is an opening offer.
settled as (
    select id, holders.fee from holders join latest using (id)
    where first_fee = latest.fee and is_settled and joined > (select max(last_start) - 365 from billed)
    group by id, holders.fee
    qualify row_number() over (partition by id order by count(*) desc, holders.fee) = 1
)
select id, greatest(latest.fee, settled.fee) as fee, cycle from latest left join settled using (id) order by id
