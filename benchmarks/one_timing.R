# One measurement for speed.py. Prints JSON, or nothing if survival is missing.
if (!suppressWarnings(require(survival, quietly = TRUE))) quit()
args <- commandArgs(trailingOnly = TRUE)
n <- as.integer(args[2])
p <- as.integer(args[3])
data <- as.data.frame(matrix(readBin(args[1], "double", n * (p + 2)), n))
names(data) <- c("t", "d", paste0("x", 1:p))
formula <- reformulate(paste0("x", 1:p), quote(Surv(t, d)))
times <- replicate(as.integer(args[4]) + 1, {
  start <- Sys.time()
  vcov(coxph(formula, data, ties = "breslow"))
  as.numeric(Sys.time() - start, units = "secs")
})
cat(sprintf('{"seconds": %f, "version": "%s"}\n', median(times[-1]), packageVersion("survival")))
