"""The README's example. Six years of Belgian calls are wrong: lm follows them, and gkrr does not."""

from gkrreg import gkrr, lm, load_dataset

df = load_dataset("belgium_calls")
fit = gkrr("calls ~ year", data=df, sigma_method="adaptive")
print(fit.summary())
fit.plot_fit(lm("calls ~ year", data=df)).savefig("belgium_calls.png")

print("\nThe plot is in belgium_calls.png\n")

# In R: gkrr(calls ~ year, data = belgium_calls, sigma_method = "s3")
ported = gkrr("calls ~ year", data=df, sigma_method="s3")
print("As in R:", ported.coef().round(4).to_dict())
