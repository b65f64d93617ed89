select month::varchar as place
from marts.monthly_metrics
where subscribers <> opening_subscribers + adds - losses
    or abs(opening_mrr + new_mrr + reactivation_mrr + expansion_mrr - contraction_mrr - churned_mrr - mrr)
        > 1e-9 * (1 + mrr + opening_mrr)
