# The accuracy of R's auto.arima, with its defaults, on M3: the R rows of bench_automatic.py.
#
#     apt-get install r-cran-forecast
#     python experiments/bench_automatic.py --write-csv m3.csv
#     Rscript experiments/accuracy_r.R m3.csv [yearly] [quarterly] ["monthly, every fourth"]
#
# MASE, and the coverage and MSIS of the 95% intervals, are defined as in harness.py.

suppressMessages(library(forecast))

score_series <- function(rows) {
  period <- rows$period[1]
  past <- rows$y[rows$part == "past"]
  future <- rows$y[rows$part == "future"]
  model <- auto.arima(ts(past, frequency = period))
  ahead <- forecast(model, h = length(future), level = 95)
  low <- as.numeric(ahead$lower)
  high <- as.numeric(ahead$upper)
  outside <- pmax(low - future, 0) + pmax(future - high, 0)
  naive_error <- mean(abs(diff(past, lag = period)))
  c(
    mase = mean(abs(as.numeric(ahead$mean) - future)) / naive_error,
    coverage = mean(outside == 0),
    msis = mean(high - low + 40 * outside) / naive_error
  )
}

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) == 0) {
  stop("Give the file that `bench_automatic.py --write-csv` wrote.")
}
m3 <- read.csv(arguments[1])
sets <- if (length(arguments) > 1) arguments[-1] else unique(m3$set)
if (!all(sets %in% m3$set)) {
  stop("The sets are: ", paste(unique(m3$set), collapse = "; "))
}

cat(sprintf("R %s, forecast %s\n\n", getRversion(), packageVersion("forecast")))
cat("| Series | Count | MASE | Coverage | MSIS |\n| --- | --- | --- | --- | --- |\n")
for (name in sets) {
  rows <- m3[m3$set == name, ]
  scores <- sapply(split(rows, rows$series), score_series)
  means <- paste(sprintf("%.4g", rowMeans(scores)), collapse = " | ")
  cat(sprintf("| %s | %d | %s |\n", name, ncol(scores), means))
}
