"""Networks, fitting, splits and evaluation. Torch is imported only here."""
