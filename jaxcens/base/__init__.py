"""What every layer uses: errors, options, priors and atomic writes."""
