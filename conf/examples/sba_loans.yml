# US Small Business Administration loans, per bank. Data: Li, Mickel and Taylor, Journal of Statistics
# Education 26(1), 2018; a sample of 30,000, half of them charged off, under $PDSPARK_DATA/sba_loans.
output: warehouse/sba_loans
observations:
  path: ${PDSPARK_DATA}/sba_loans/loans.csv.gz
  id: loan_id
  bank: bank
  exposure: gr_appv
  # Back to the population's 18 % of charge-offs.
  weight: CASE WHEN mis_status = 'CHGOFF' THEN 0.18 / 0.5 ELSE 0.82 / 0.5 END
# Charge-off over a loan's life, not within a year: the capital figures only show the mechanics.
label: {column: mis_status, bad_values: [CHGOFF]}
columns:
  industry: left(string(naics), 2)
features:
  # Left out: chg_off_date and chg_off_prin_gr are outcomes, and term appears to be revised after one.
  numeric: [no_emp, create_job, retained_job, gr_appv]
  categorical: [state, industry, new_exist, urban_rural, rev_line_cr, low_doc]
  derived:
    guaranteed_share: sba_appv / gr_appv
    franchise: franchise_code > 1
split: {test_share: 0.25}
training: {min_defaults: 200}
models: [logit, lightgbm]
