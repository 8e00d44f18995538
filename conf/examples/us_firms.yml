# Bankruptcies of listed US firms, 1999-2018. Data: Lombardo et al., Future Internet 14(8), 2022
# (sowide/bankruptcy_dataset, CC BY 4.0), as yearly accounts and dated bankruptcies under $PDSPARK_DATA/us_firms.
output: warehouse/us_firms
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
  numeric: [market_value, total_assets, net_sales, total_liabilities, long_term_debt, net_income]
  derived:
    working_capital_to_assets: (current_assets - current_liabilities) / total_assets
    retained_earnings_to_assets: retained_earnings / total_assets
    ebit_to_assets: ebit / total_assets
    return_on_assets: net_income / total_assets
    sales_to_assets: net_sales / total_assets
    leverage: total_liabilities / total_assets
    long_term_debt_to_assets: long_term_debt / total_assets
    current_share_of_liabilities: current_liabilities / total_liabilities
    current_ratio: current_assets / current_liabilities
    quick_assets_to_assets: (current_assets - inventory - receivables) / total_assets
    ebitda_to_liabilities: ebitda / total_liabilities
    gross_margin: gross_profit / net_sales
    market_leverage: total_liabilities / (market_value + total_liabilities)
    income_to_market_assets: net_income / (market_value + total_liabilities)
    market_value_to_assets: market_value / total_assets
  rolling:
    - {columns: [market_value, total_assets, net_sales, total_liabilities], statistics: [growth], months: 12}
    - {columns: [return_on_assets, leverage, market_leverage, working_capital_to_assets], statistics: [change], months: 12}
    - {columns: [return_on_assets, market_leverage], statistics: [mean, trend, volatility], months: 36}
split: {test_from: 2015-01-01}
models: [logit, ridge, scorecard, random_forest, xgboost, lightgbm]
