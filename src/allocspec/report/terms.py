"""The terms of a report, for a reader who is no methodologist."""

TERMS = {
    "stratum": "A part of the population that is sampled on its own. It has N units, and n are in the sample.",
    "domain": "A part of the population for which figures will be published, such as a region.",
    "RSE": "Relative standard error: the standard error (SE) as a share of the estimate. Smaller is more precise.",
    "margin": "Half the width of a confidence interval. For a proportion, 1% is one percentage point.",
    "target, aim": "A target is a precision that must be reached. An aim is a wish, approached as far as limits allow.",
    "objective": "What the design makes as small as it can: a cost, or the error of some estimates.",
    "binding": "A target or limit that shapes the design. As sizes are whole numbers, it can show a little room.",
    "weight": "In the allocation, the units of the population that one unit in the sample stands for.",
    "held by": "The bound that keeps a stratum's sample from being smaller or larger.",
    "if proportional": "With as many units in all, shared by population within the same bounds; or shared equally.",
}
