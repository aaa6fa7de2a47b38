# Run R's side of the look-up table, and print what in_r.txt records:
#     Rscript tests/other_libraries/in_r.R > tests/other_libraries/in_r.txt
x <- 1:40
a <- sin(x^2)
b <- cos(x^3) * 1.5 + 0.4
y <- 1 + x / 10 + a
s <- 0.5 + x / 40
arm <- factor(x %% 3)
counts <- round(3 * y + 3)
table <- matrix(c(12, 7, 5, 14), 2)
p <- (x / 50)^3

put <- function(name, ...) cat(name, sprintf("%.15g", unlist(list(...))), "\n")
test <- function(name, found) put(name, found$statistic, found$p.value)
estimates <- function(name, fit) put(name, summary(fit)$coefficients[, 1:2])

put("mad", mad(a), quantile(a, c(0.25, 0.5, 0.75)))
test("t.test", t.test(a, b))
test("t.test.paired", t.test(a, b, paired = TRUE))
test("var.test", var.test(a, b))
test("wilcox.test", wilcox.test(a, b, exact = FALSE))
test("wilcox.test.paired", wilcox.test(b, a, paired = TRUE))
put("aov", summary(aov(y ~ arm))[[1]][1, 4:5])
test("oneway.test", oneway.test(y ~ arm))
test("kruskal.test", kruskal.test(y ~ arm))
put("TukeyHSD", TukeyHSD(aov(y ~ arm))$arm)
test("shapiro.test", shapiro.test(a))
test("ks.test", ks.test(a, b))
test("chisq.test", chisq.test(table, correct = FALSE))
put("fisher.test", fisher.test(table)$p.value)
test("prop.test", prop.test(c(sum(a > 0), sum(b > 0)), c(40, 40), correct = FALSE))
found <- cor.test(a, b)
put("cor.test", found$estimate, found$p.value, found$conf.int)
found <- cor.test(a, b, method = "spearman", exact = FALSE)
put("cor.test.spearman", found$estimate, found$p.value)
found <- cor.test(a, b, method = "kendall", exact = FALSE)
put("cor.test.kendall", found$estimate, found$p.value)
put("p.adjust", p.adjust(p))
estimates("lm", lm(y ~ x + arm))
estimates("lm.weights", lm(y ~ x, weights = 1 / s^2))
put("AIC", AIC(lm(y ~ x)))
put("predict", predict(lm(y ~ x), data.frame(x = 50), interval = "prediction"))
put("anova", anova(lm(y ~ x), lm(y ~ x + arm))[2, 5:6])
estimates("glm", glm(counts ~ x, family = poisson, control = list(epsilon = 1e-14)))
fit <- nls(y ~ height * exp(x / tau), start = list(height = 1, tau = 20), control = list(tol = 1e-7))
estimates("nls", fit)
put("lowess", lowess(x, y, delta = 0)$y)
