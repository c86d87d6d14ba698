"""The works that Methods may cite, by the words that cite them."""

REFERENCES = {
    "Bang and Robins 2005": "Bang H, Robins JM (2005). Doubly robust estimation in missing data "
    "and causal inference models. Biometrics 61, 962–973.",
    "Carter et al. 2017": "Carter AV, Schnepel KT, Steigerwald DG (2017). Asymptotic behavior of a "
    "t-test robust to cluster heterogeneity. The Review of Economics and Statistics 99, 698–709.",
    "Chernozhukov et al. 2018": "Chernozhukov V, Chetverikov D, Demirer M, Duflo E, Hansen C, "
    "Newey W, Robins J (2018). Double/debiased machine learning for treatment and structural "
    "parameters. The Econometrics Journal 21, C1–C68.",
    "Cox 1972": "Cox DR (1972). Regression models and life-tables. Journal of the Royal "
    "Statistical Society, Series B 34, 187–220.",
    "Duffield et al. 2007": "Duffield N, Lund C, Thorup M (2007). Priority sampling for estimation "
    "of arbitrary subset sums. Journal of the ACM 54(6), 32.",
    "Gan et al. 2021": "Gan K, Li AA, Lipton ZC, Tayur S (2021). Causal inference with selectively "
    "deconfounded data. International Conference on Artificial Intelligence and Statistics "
    "(AISTATS).",
    "Hausman 1978": "Hausman JA (1978). Specification tests in econometrics. Econometrica 46, "
    "1251–1271.",
    "Horvitz and Thompson 1952": "Horvitz DG, Thompson DJ (1952). A generalization of sampling "
    "without replacement from a finite universe. Journal of the American Statistical Association "
    "47, 663–685.",
    "Kaplan and Meier 1958": "Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete "
    "observations. Journal of the American Statistical Association 53, 457–481.",
    "Liang and Zeger 1986": "Liang KY, Zeger SL (1986). Longitudinal data analysis using "
    "generalized linear models. Biometrika 73, 13–22.",
    "Newcombe 1998": "Newcombe RG (1998). Interval estimation for the difference between "
    "independent proportions: comparison of eleven methods. Statistics in Medicine 17, 873–890.",
    "Neyman 1934": "Neyman J (1934). On the two different aspects of the representative method. "
    "Journal of the Royal Statistical Society 97, 558–625.",
    "Rao and Scott 1981": "Rao JNK, Scott AJ (1981). The analysis of categorical data from complex "
    "sample surveys: chi-squared tests for goodness of fit and independence in two-way tables. "
    "Journal of the American Statistical Association 76, 221–230.",
    "Robins 1986": "Robins JM (1986). A new approach to causal inference in mortality studies with "
    "a sustained exposure period. Mathematical Modelling 7, 1393–1512.",
    "Robins and Finkelstein 2000": "Robins JM, Finkelstein DM (2000). Correcting for noncompliance "
    "and dependent censoring in an AIDS clinical trial with inverse probability of censoring "
    "weighted (IPCW) log-rank tests. Biometrics 56, 779–788.",
    "Robins et al. 1994": "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression "
    "coefficients when some regressors are not always observed. Journal of the American "
    "Statistical Association 89, 846–866.",
    "Satterthwaite 1946": "Satterthwaite FE (1946). An approximate distribution of estimates of "
    "variance components. Biometrics Bulletin 2, 110–114.",
    "VanderWeele and Ding 2017": "VanderWeele TJ, Ding P (2017). Sensitivity analysis in "
    "observational research: introducing the E-value. Annals of Internal Medicine 167, 268–274.",
    "Welch 1947": "Welch BL (1947). The generalization of ‘Student's’ problem when several "
    "different population variances are involved. Biometrika 34, 28–35.",
    "Zou and Donner 2008": "Zou GY, Donner A (2008). Construction of confidence limits about "
    "effect measures: a general approach. Statistics in Medicine 27, 1693–1702.",
}
