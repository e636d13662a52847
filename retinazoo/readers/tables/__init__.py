"""Tables and named arrays, whatever they hold. The other readers build on these."""
