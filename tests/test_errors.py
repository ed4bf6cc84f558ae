import pytest

from sigtron_bench.errors import InputError, format_option, translate_stored_text, use_python_option_names


@pytest.mark.parametrize("models", [["svm"], ["logistic-lbfgs", "sic:7/8,8/7", 'Ann\'s "best" --model']])
def test_list_of_models_is_valid_python(models):
    with use_python_option_names():
        assert eval(f"dict({format_option('models', models)})") == {"models": models}


def test_error_message_is_not_rewritten():
    message = "No file matches data --old.csv."
    with pytest.raises(InputError) as raised, use_python_option_names():
        raise InputError(message)
    assert str(raised.value) == message


@pytest.mark.parametrize(
    ("message", "in_python"),
    [
        ("Use --group 'shop id' to test on those.", 'Use `group="shop id"` to test on those.'),
        ("Or use --time 3 to test it.", "Or use `time=3` to test it."),
        ("'--a b' in x--y.csv needs --header 0.", "'--a b' in x--y.csv needs `header=0`."),
        ("Use --encoding to change that.", "Use `encoding` to change that."),
        ("`fit --linear` works without it.", "`fit --linear` works without it."),
        ("Note: --model says which to compare.", "Note: `models` says which to compare."),
    ],
)
def test_flags_in_stored_text_become_arguments(message, in_python):
    with use_python_option_names():
        assert translate_stored_text(message) == in_python


@pytest.mark.parametrize(
    ("arguments", "flag", "argument"),
    [
        (["test_size"], "--test-size", "`test_size`"),
        (["header", 0], "--header 0", "`header=0`"),
        (["group", "shop id"], "--group 'shop id'", '`group="shop id"`'),
        (["figures", False], "--no-figures", "`figures=False`"),
        (["linear", True], "--linear", "`linear=True`"),
        (["models", ["svm", "--x y"]], "--model svm --model '--x y'", 'models=["svm", "--x y"]'),
    ],
)
def test_option_is_spelled_for_the_calling_interface(arguments, flag, argument):
    with use_python_option_names():
        assert format_option(*arguments) == argument
    assert format_option(*arguments) == flag


def test_stored_text_is_translated_only_for_python_callers():
    note = "Use --keep 'shop id' to ignore that."
    assert translate_stored_text(note) == note
    with use_python_option_names():
        assert translate_stored_text(note) == 'Use `keep="shop id"` to ignore that.'
