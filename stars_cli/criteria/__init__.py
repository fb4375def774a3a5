"""The rules that choose λ, with one record for each in `records`."""
