"""The checks of scikit-learn that `PVFClassifier` and `PVFSearchCV` fail without a `pos_label`."""

NEED_POS_LABEL = {
    "check_classifiers_classes": "its labels are words, so the positive class is unknown",
    "check_classifier_data_not_an_array": "its labels are 1 and 2",
    "check_estimators_dtypes": "its labels are 1 and 2",
    "check_fit2d_1feature": "its labels are 1 and 2",
}
