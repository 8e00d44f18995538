# Independent SMEs as in the Swedish study, by the European Commission's ceilings.
# A row stays where every condition is true. Reads `employees`, `turnover` and `total_assets` (euros),
# `independent` (1 or 0) and `nace_section` (a letter of NACE Rev. 2).
filters:
  sme_staff: employees < 250
  sme_size: turnover <= 50000000 OR total_assets <= 43000000
  independent: independent = 1
  not_financial: upper(trim(nace_section)) <> 'K'
  not_real_estate: upper(trim(nace_section)) <> 'L'
