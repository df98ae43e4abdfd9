"""The names in events, which readers, physics and fits share without importing each other."""

COUPLINGS = ("delta_g1z", "delta_kappa_gamma", "lambda_gamma")
DIAGRAMS = ("all", "cc03")

MEASURED = ("lepton", "jet1", "jet2")
TRUTH = ("true_lepton", "true_neutrino", "true_quark", "true_antiquark")
GENERATED_AT = tuple(f"gen_{name}" for name in COUPLINGS)
RECORDS = ("reco_coefficients", "true_coefficients", "weight_coefficients")
# Computed together with the coefficient records, and stale whenever they are.
ANGLES = ("cos_theta_w", "cos_theta_l")
SEAL = "attached_to"
BESIDE_RECORDS = ("kinematic_fit_ok", *ANGLES, "reco_settings", SEAL)
ATTACHED = (*RECORDS, *BESIDE_RECORDS)

# The key of `attrs` that lists the files which events were read from.
FILES_ATTRIBUTE = "hepcluster_files"
