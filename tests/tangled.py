"""A simulated business whose billing has every awkward shape: overlaps, gaps, trials, invoices and repricings."""

import random
from datetime import date, timedelta

import pandas as pd

FIRST = date(2024, 1, 1)
PLANS = """plan_id,fee,allowance,overage_price,cycle,anchor,available_from,reprices_existing,rollover
small,10,5,1,month,start,,false,true
small,12,6,1,month,start,2024-02-10,true,true
small,15,6,1,month,start,2024-04-01,false,true
fixed,20,,,month,calendar,,false,false
fixed,22,,,month,calendar,2024-03-15,true,false
weekly,3,2,2,7,start,,false,false
long,50,30,1,quarter,start,,false,false
"""
_LENGTHS = {"small": 30, "fixed": 30, "weekly": 7, "long": 91}


def _subscription(rng, customer, name, days):
    start = FIRST + timedelta(rng.randrange(days))
    plan, trial, is_invoiced = rng.choice(list(_LENGTHS)), rng.random() < 0.2, rng.random() < 0.3
    for number in range(rng.randint(1, 4)):
        end = start + timedelta(_LENGTHS[plan] if is_invoiced else rng.randint(1, days // 2))
        price = rng.choice([None, None, 9, 14.5])
        yield {
            "customer_id": customer,
            "subscription_id": name,
            "plan_id": plan,
            "start_date": start,
            "end_date": f"{end} {rng.choice(['00', '00', '15'])}:00:00" if is_invoiced or rng.random() < 0.8 else None,
            "trial_end": start + timedelta(14) if trial and not number else None,
            "price": price,
            "invoiced": price if is_invoiced else None,
            "seats": rng.choice([1, 1, 3]),
        }
        start = end + timedelta(rng.choice([0, 0, 0, 2, 40, -(end - start).days // 2]))
        plan = rng.choice([plan, plan, *_LENGTHS])


def tables(seed, customers=40, days=180):
    rng, billing, usage = random.Random(seed), [], []
    for customer in (f"c{number}" for number in range(customers)):
        names = [f"{customer}-{number}" for number in range(rng.choice([1, 1, 2, 3]))]
        billing += [row for name in names for row in _subscription(rng, customer, name, days)]
        logged = [None, None, "unknown", rng.choice(names)] if rng.random() < 0.5 else [None]
        usage += [
            (customer, rng.choice(logged), FIRST + timedelta(rng.randrange(days)), rng.randint(0, 40) / 10)
            for _ in range(days // 6)
        ]
    return pd.DataFrame(billing), pd.DataFrame(usage, columns=["customer_id", "subscription_id", "date", "quantity"])


def files(billing, usage, as_of, settings=""):
    toml = f"models = []\ngrain = 'day'\nas_of = {as_of}\n{settings}"
    return {"billing": billing.to_csv(index=False), "usage": usage.to_csv(index=False), "plans": PLANS, "toml": toml}
