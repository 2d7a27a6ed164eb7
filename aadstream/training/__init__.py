"""Networks, fitting and splits. Torch is imported only here."""
