"""Belgian phone calls: six years were recorded in minutes. Least squares follows them; gkrr does not."""

from gkrreg import gkrr, lm, load_dataset

df = load_dataset("belgium_calls")
fit = gkrr("calls ~ year", data=df, sigma_method="s3")
print(fit.summary())

fit.plot_fit(lm("calls ~ year", data=df)).savefig("belgium_calls.png")
print("\nThe plot is in belgium_calls.png")
