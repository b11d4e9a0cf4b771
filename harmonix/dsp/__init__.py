"""Signal processing that several analyses share: filters, resampling, peaks, gaps and the fundamental."""
