"""Which stages run, in what order and for how long. Only here are the traits of X asked about."""
