select distinct 'customer ' || customer_id as place
from clean.billing
anti join clean.customers using (customer_id)
where exists (from clean.customers)
