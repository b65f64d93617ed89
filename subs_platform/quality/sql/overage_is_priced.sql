select 'plan ' || plan_id as place
from clean.plans
where isfinite(allowance) and at_limit = 'charge' and overage_price is null and tiers is null
