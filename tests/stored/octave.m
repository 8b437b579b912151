% Writes the three Octave files beside it: octave octave.m
counted = @(varargin) reshape(1:prod([varargin{:}]), varargin{:}) * (1 + 2j);
link.note = 'a text field';
link.parts = {1, 'two'};
link.Hd = counted(2, 3, 4);
G = counted(5, 3, 4);
Hr = counted(5, 2, 4);
noise_power = [0.5, 0.25];
save -v6 octave-v6.mat link G Hr noise_power
save -v7 octave-v7.mat link G Hr noise_power
save -hdf5 octave.h5 link G Hr noise_power
