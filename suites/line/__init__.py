"""The end-of-line steps. They run only under a plan that has limits."""
