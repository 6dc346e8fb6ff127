"""Arrays of samples, in memory or in scratch files, and compiling the code that reads them."""
