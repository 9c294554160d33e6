"""Ray tracing in a floor plan: `plan.FloorPlan` describes it and `tracer.Tracer` traces it."""
