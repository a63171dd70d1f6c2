"""The experiments of Han et al. (SIGMOD 2021), section 5 and appendix, and their claims."""
