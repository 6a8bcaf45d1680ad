"""Small circuits: those inferred from activity, and the symmetric one of Gu et al."""
