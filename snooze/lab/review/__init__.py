"""A scorer's review of a night's RERAs. It is the record, and models only add candidates to it."""
