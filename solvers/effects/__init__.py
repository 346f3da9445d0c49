"""From observed and counterfactual laws to effects that carry their labels."""
