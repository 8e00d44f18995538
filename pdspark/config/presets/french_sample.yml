# The sample of the French study (section II.B). A row stays where every condition is true.
# Reads `independent` (1 or 0) and `nace_section` (a letter of NACE Rev. 2).
filters:
  independent: independent = 1
  not_financial: upper(trim(nace_section)) <> 'K'
  not_real_estate: upper(trim(nace_section)) <> 'L'
  # The study gives no codes for the public and non-profit sectors, and NACE alone cannot tell them.
  # Reads `public_body` and `non_profit` (1 or 0).
  not_public: public_body = 0
  not_non_profit: non_profit = 0
