"""The linear model: design, projections, hypotheses of Types I to IV, expectations and error terms."""
