# us_firms.yml from the 18 accounting items alone: `auto` finds its own ratios, and lists them in the table `ratios`.
# Data: Lombardo et al., Future Internet 14(8), 2022 (sowide/bankruptcy_dataset, CC BY 4.0), under $PDSPARK_DATA/us_firms.
output: warehouse/us_firms_raw
observations:
  path: ${PDSPARK_DATA}/us_firms/accounts.csv.gz
  id: company
  period: year
label:
  events:
    path: ${PDSPARK_DATA}/us_firms/bankruptcies.csv
    id: company
    date: event_date
    observed_until: 2019-12-31
features:
  numeric: [current_assets, cost_of_goods_sold, depreciation, ebitda, inventory, net_income, receivables, market_value,
    net_sales, total_assets, long_term_debt, ebit, gross_profit, current_liabilities, retained_earnings, total_revenue,
    total_liabilities, operating_expenses]
split: {test_from: 2015-01-01}
models: [logit, additive, auto]
